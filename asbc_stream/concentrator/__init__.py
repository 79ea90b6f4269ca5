"""The concentrator process: takes streams from sensors, keeps them and republishes them."""
