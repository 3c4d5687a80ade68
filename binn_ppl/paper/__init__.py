"""The studies and figures of Crossley & Baker, on the public interface."""
