"""From a concentrator to its subscribers: what is published, and both sockets."""
