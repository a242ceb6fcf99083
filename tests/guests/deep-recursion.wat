(func $attack call $attack call $attack)
