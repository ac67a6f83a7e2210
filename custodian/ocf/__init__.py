"""The OCF Cloud API for Cloud Services, as its Target Cloud: a customer's meters as devices."""
