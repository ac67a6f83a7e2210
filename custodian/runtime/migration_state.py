"""Django's picture of the models while it migrates."""

from django.db.migrations.state import ProjectState


class QuickState(ProjectState):
    """After each step, makes only the changed model anew.

    Django would make every model that a chain of keys leads to, which here is nearly all, and that is most of a first
    start or an upgrade. Tests compare the tables that the two ways make.
    """

    def reload_model(self, app_label: str, model_name: str, delay: bool = False) -> None:
        if "apps" not in vars(self):
            return
        # By this, Django knows to make them all anew before a step that runs Python.
        self.is_delayed = True
        self.apps.unregister_model(app_label, model_name)
        self.apps.render_multiple([self.models[app_label, model_name]])
