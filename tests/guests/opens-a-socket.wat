(import "wasi:sockets/instance-network@0.2.0" "instance-network" (func $network (result i32)))
(func $attack (drop (call $network)))
