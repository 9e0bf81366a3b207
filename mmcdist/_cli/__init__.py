"""The command line. It reaches the statistics through the public interface only."""
