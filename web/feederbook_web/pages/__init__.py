"""The dashboard's pages: one module and one template each."""
