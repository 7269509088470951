"""How parameters are declared, and the declarations that every part shares."""
