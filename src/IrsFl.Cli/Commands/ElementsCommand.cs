using System.CommandLine;

namespace IrsFl.Cli.Commands;

internal static class ElementsCommand
{
    public static Command Create() => new("elements");
}
