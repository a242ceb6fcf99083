(import "wasi:cli/stdout@0.2.0" "get-stdout" (func $stdout (result i32)))
(func $attack (loop (drop (call $stdout)) br 0))
