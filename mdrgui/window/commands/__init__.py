"""Menus, shortcuts and the toolbar."""
