"""What every part uses: types, checks of arguments, readers of columns, messages, caching and compiling."""
