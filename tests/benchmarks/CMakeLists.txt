find_package(benchmark CONFIG REQUIRED)
find_package(PkgConfig REQUIRED)
find_package(PostgreSQL REQUIRED)
pkg_check_modules(hiredis REQUIRED IMPORTED_TARGET hiredis)
pkg_check_modules(kj REQUIRED IMPORTED_TARGET kj-async)

promised_add_proto(promised_peer_messages peers.proto)
promised_add_proto(promised_peer_stubs peers.proto GRPC)
target_link_libraries(promised_peer_stubs PUBLIC promised_peer_messages)

# It has the allocator of our own programs, so that no peer's client is the slower for that.
add_executable(drive channel.cc drive.cc etcd.cc floors.cc plain_calls.cc plain_sql.cc redis.cc)
target_link_libraries(drive PRIVATE promised_allocator promised_messages promised_peer_stubs
                                    promised_tally PkgConfig::hiredis PostgreSQL::PostgreSQL)

add_executable(in_process in_process.cc)
target_link_libraries(in_process PRIVATE promised::core benchmark::benchmark_main PkgConfig::kj)

add_executable(durable_load durable/load.cc)
target_link_libraries(durable_load PRIVATE promised_allocator promised::client)

add_executable(stream_load stream_load.cc)
target_link_libraries(stream_load PRIVATE promised_allocator promised::client promised_tally)

add_custom_target(benchmarks DEPENDS drive durable_load in_process promised promisectl stream_load)
