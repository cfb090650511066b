add_library(engine_rig STATIC commands.cc ledger.cc rig.cc)
target_link_libraries(engine_rig PUBLIC promised_engine)

add_subdirectory(oracle)
