-- A Lua workload: short-lived trees, closures and strings over a long-lived tree.
local function tree(depth)
    if depth == 0 then return {} end
    return { tree(depth - 1), tree(depth - 1) }
end

local function size(node)
    return node[1] and 1 + size(node[1]) + size(node[2]) or 1
end

local lasting, total = tree(16), 0
for round = 1, 100 do
    total = total + size(tree(12))
    local words = {}
    for index = 1, 3000 do
        local word = ("w"):rep(index % 60) .. round * index
        words[index] = (function() return word:upper() end)()
    end
    total = total + #table.concat(words, " ")
end
print(total, size(lasting))
