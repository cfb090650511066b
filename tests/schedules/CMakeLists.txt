# Most of them wait for a schedule's next seconds, so several run at once.
promised_add_pytest(Schedules --numprocesses 4)
