"""The μEMS at a site: reporting, obeying and falling back."""
