#pragma once

#include <vector>

#include "rocksdb/db.h"

namespace promised::server::rocks {

rocksdb::DBOptions DatabaseOptions(bool create, rocksdb::Env* env, int max_open_files);

// In the order of the members of Tables.
std::vector<rocksdb::ColumnFamilyDescriptor> Families();

}  // namespace promised::server::rocks
