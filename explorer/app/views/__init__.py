"""One class per page of the app. Each is built when it is first opened."""
