"""The numerical engine, which works on arrays alone. It is internal: users import from `mdrgui`."""
