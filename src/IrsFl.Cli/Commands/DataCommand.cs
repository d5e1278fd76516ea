using System.CommandLine;

namespace IrsFl.Cli.Commands;

internal static class DataCommand
{
    public static Command Create() => new("data");
}
