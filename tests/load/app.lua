-- Empties a table of text keys, for a dump to be loaded into.
procedure "forget" {
  params = { "from string", "keys any" },
  run = function(tx, from, keys)
    for _, key in ipairs(keys) do tx:delete(from, key) end
  end,
}
