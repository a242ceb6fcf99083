(table 1 funcref)
(func $attack (loop (drop (table.grow (ref.null func) (i32.const 10000))) br 0))
