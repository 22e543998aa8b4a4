"""How often the default is right, on families of problems whose answers can be checked."""
