"""Starting and stopping processes: the server, the demo and the embedded services."""
