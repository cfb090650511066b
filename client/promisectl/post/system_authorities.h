#pragma once

namespace promised::cli {

// The file in which this distribution keeps the authorities that it trusts; null if there is none.
// A libcurl that was built on another would look in the wrong place. gRPC searches likewise.
const char* SystemAuthoritiesFile();

}  // namespace promised::cli
