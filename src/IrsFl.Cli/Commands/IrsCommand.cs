using System.CommandLine;

namespace IrsFl.Cli.Commands;

internal static class IrsCommand
{
    public static Command Create() => new("irs");
}
