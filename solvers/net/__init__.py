"""The network: its sites and links, their addresses, frames and TCP, and what befalls them."""
