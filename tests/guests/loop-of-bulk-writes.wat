;; Each turn is a handful of instructions, and writes 200 MB.
(func $attack
  (drop (memory.grow (i32.const 3200)))
  (loop (memory.fill (i32.const 0) (i32.const 1) (i32.const 200000000)) br 0))
