def judge(rows):
    return {}
