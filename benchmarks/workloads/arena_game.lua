-- Steady work for Lua: a game's entities spawn in waves, follow paths, fight and die. Arguments: frames, seed.
math.randomseed(tonumber(arg[2]))
local entities, messages = {}, {}

local function spawn(frame)
  local path = {}
  for step = 1, math.random(2, 14) do path[step] = { x = math.random(100), y = math.random(100) } end
  return { name = "unit" .. frame .. "/" .. math.random(999), path = path, health = math.random(5, 60) }
end

for frame = 1, tonumber(arg[1]) do
  if math.random() < 0.12 then
    for _ = 1, math.random(4) do entities[#entities + 1] = spawn(frame) end
  end
  for index = #entities, 1, -1 do
    local entity = entities[index]
    entity.health = entity.health - math.random(0, 2)
    if math.random() < 0.2 then entity.aim = { table.remove(entity.path), frame } end
    if entity.health <= 0 then
      messages[frame % 16 + 1] = entity.name .. " fell" .. string.rep("!", math.random(40))
      table.remove(entities, index)
    end
  end
end
