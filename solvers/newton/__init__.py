"""Newton-type methods: metric × subsolver × inner stop × step rule."""
