# They mostly wait for timeouts and back-offs, so several run at once.
promised_add_pytest(Webhooks --numprocesses 3)
