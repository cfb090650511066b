add_subdirectory(promise)
add_subdirectory(engine)
