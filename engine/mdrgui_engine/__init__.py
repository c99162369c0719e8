"""Arrays in, arrays out. Internal: the public interface is `mdrgui.__all__`."""
