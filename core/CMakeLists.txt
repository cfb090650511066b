add_subdirectory(calendar)
add_subdirectory(promise)
# Built only for the server and the tests.
add_subdirectory(engine EXCLUDE_FROM_ALL)
