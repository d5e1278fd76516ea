using System.CommandLine;

namespace IrsFl.Cli.Commands;

internal static class PlanCommand
{
    public static Command Create() => new("plan");
}
