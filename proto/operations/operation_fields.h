#pragma once

// The fields that every request in an Operation has. One that holds no request has them empty.

#include <string>
#include <string_view>

#include "promised/v1/promised.pb.h"

namespace promised::api {

std::string_view NamespaceField(const v1::Operation& operation);
std::string_view IdField(const v1::Operation& operation);
void SetNamespaceField(const std::string& name, v1::Operation& operation);
void SetIdField(const std::string& id, v1::Operation& operation);

// Whether it makes a promise, and names no id for that.
bool LacksNewId(const v1::Operation& operation);

}  // namespace promised::api
