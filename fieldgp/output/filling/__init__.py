"""Tetrahedra that fill a solid and share whole faces, for showing fields on."""
