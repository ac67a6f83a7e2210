from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("oauth", "0004_doors"),
    ]

    operations = [
        migrations.AlterField(
            model_name="authorizationevent",
            name="kind",
            field=models.CharField(
                choices=[
                    ("granted", "Sharing started"),
                    ("changed", "Sharing changed"),
                    ("moved", "Sharing adjusted to a move"),
                    ("joined", "Sharing adjusted to a meter exchange"),
                    ("subscription", "Deliveries changed"),
                    ("expiring", "Sharing ends soon"),
                    ("revoked", "Sharing stopped"),
                    ("expired", "Sharing ended"),
                ],
                max_length=16,
            ),
        ),
    ]
