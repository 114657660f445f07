"""The methods: which stages a fit takes, and for how many steps."""
