#pragma once

// Responses as text, with the fields on which a server and the model must agree.

#include <string>

#include "absl/status/status.h"
#include "promised/v1/promised.pb.h"

namespace promised::test {

std::string Describe(const v1::Promise& promise);
std::string Describe(const v1::Item& item);
std::string Describe(const v1::Journal& journal);
std::string Describe(const v1::Answer& answer);
std::string Describe(const v1::BatchResponse& response);
std::string Describe(const v1::WaitResponse& response);
std::string Describe(const v1::LeaseResponse& response);
std::string Describe(absl::StatusCode error);

}  // namespace promised::test
