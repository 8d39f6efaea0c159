-- Input for Lua's trace: a small device's script. It parses sensor lines, keeps a window of each sensor's readings,
-- and queues reports that are sent in bursts.

local WINDOW, BURST = 12, 25
local KINDS = { "temp", "humidity", "pressure", "light" }

local state = tonumber(arg[2] or 1)
local function draw(limit)
  state = (state * 1103515245 + 12345) % 2147483648
  return state // 65536 % limit
end

local function receive(tick)
  return string.format("%d;%s-%d;%d.%d", tick, KINDS[draw(#KINDS) + 1], draw(10), draw(100), draw(10))
end

local function new_sensor(name)
  local readings = {}
  return {
    name = name,
    add = function(reading)
      readings[#readings + 1] = reading
      if #readings > WINDOW then table.remove(readings, 1) end
    end,
    mean = function()
      local sum = 0
      for _, reading in ipairs(readings) do sum = sum + reading.value end
      return sum / #readings
    end,
  }
end

local sensors, outbox, sent = {}, {}, 0
for tick = 1, tonumber(arg[1]) do
  local time, name, value = receive(tick):match("(%d+);([%w-]+);([%d.]+)")
  local sensor = sensors[name] or new_sensor(name)
  sensors[name] = sensor
  sensor.add({ time = tonumber(time), value = tonumber(value) })
  if tick % 3 == 0 then
    outbox[#outbox + 1] = string.format('{"sensor":"%s","mean":%.1f}', name, sensor.mean())
  end
  if #outbox == BURST then
    sent = sent + #("[" .. table.concat(outbox, ",") .. "]")
    outbox = {}
  end
  if tick % 97 == 0 then sensors[name] = nil end -- it went out of range
end
assert(sent > 0)
