"""The concentrator's end of the link: sensors' connections, and operators' requests to them."""
