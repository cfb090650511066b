#include "proto/json/advance.h"

#include <utility>

#include "core/checks/status_macros.h"
#include "proto/json/fields.h"
#include "proto/json/writer.h"
#include "proto/rules/duration.h"

namespace promised::api {

absl::StatusOr<v1::AdvanceRequest> ParseAdvance(std::string_view json) {
  PROMISED_ASSIGN_OR_RETURN(auto object, ReadJsonObject(json));
  Members members(std::move(object));
  v1::AdvanceRequest request;
  if (members.Read("op", AsString).value_or("advance") != "advance") {
    members.Fail(R"("op" is not "advance")");
  }
  members.AtMostOne("by", "to");
  if (auto by = members.Read("by", AsDuration)) *request.mutable_by() = *by;
  if (auto to = members.Read("to", AsTime)) *request.mutable_to() = *to;
  request.set_key(members.Read("key", AsString).value_or(""));
  if (auto patience = members.Read("patience", AsDuration)) *request.mutable_patience() = *patience;
  PROMISED_RETURN_IF_ERROR(members.Finish("an advance"));
  return request;
}

std::string AdvanceJson(const v1::AdvanceResponse& response) {
  return R"({"time":)" + StringJson(api::FormatTime(FromMessage(response.time()))) + "}";
}

}  // namespace promised::api
