"""Everything that is pure: it reads no clock, file or socket. `navigator` joins the rest."""
