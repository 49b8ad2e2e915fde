"""What is made from models and links: filtering, remapping, projection, tables, views and the drop-ins."""
