#pragma once

// Each takes any bytes, and aborts if something that must hold does not. PROMISED_FUZZ_TARGET picks
// one by the name of its folder in seeds/.

#include <cstddef>
#include <cstdint>
#include <string>

#include "core/checks/invariant.h"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size);

namespace promised::test {

void FuzzHttp(const std::string& bytes);
void FuzzRequest(const std::string& bytes);
void FuzzApplyFile(const std::string& bytes);
void FuzzTokensFile(const std::string& bytes);
void FuzzWords(const std::string& bytes);
void FuzzCron(const std::string& bytes);
void FuzzStored(const std::string& bytes);
void FuzzCallbackBody(const std::string& bytes);
void FuzzPostFiles(const std::string& bytes);

}  // namespace promised::test
