"""The local web app. It uses only the public interface of epicell."""
