#pragma once

#include <memory>
#include <utility>

#include "server/http/exchange.h"
#include "server/http/route.h"
#include "server/http/site_check.h"
#include "server/service/backend.h"

namespace promised::server::http {

// Finds a request's route, and lets it past the route's guard before any of its body is read.
class Router {
 public:
  // With `callbacks_only`, no route exists but callback URLs and the probes.
  Router(const Backend& backend, SiteCheck sites, bool callbacks_only = false)
      : backend_(backend), sites_(std::move(sites)), callbacks_only_(callbacks_only) {}

  [[nodiscard]] static bool IsUrgent(const Request& request);

  // The request has its head.
  void Serve(const std::shared_ptr<Exchange>& exchange) const;

 private:
  absl::Status Guard(const Route& route, std::string_view ticket,
                     const std::shared_ptr<Exchange>& exchange) const;
  absl::StatusOr<Caller> Authenticate(Exchange& exchange) const;
  void Admit(const Route& route, const std::shared_ptr<Exchange>& exchange, Caller caller,
             RedeemedTicket ticket = {}) const;

  const Backend& backend_;
  const SiteCheck sites_;
  const bool callbacks_only_;
};

}  // namespace promised::server::http
