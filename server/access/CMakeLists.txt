promised_add_folder(promised_access
  SOURCES access_control.cc authenticator.cc callback_ticket.cc certificates.cc grant.cc
    permissions.cc reloader.cc
  PUBLIC promised_runtime
  PRIVATE OpenSSL::SSL)
