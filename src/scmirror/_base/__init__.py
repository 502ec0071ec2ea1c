"""What every part uses: types, checks of arguments, messages, caching and compiling."""
