"""The work on its way in and out: opening, projects, parameters, commands and exports."""
