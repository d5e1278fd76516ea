using System.CommandLine;

namespace IrsFl.Cli.Commands;

internal static class CommandBuilder
{
    /// <summary>A command whose help ends with an example.</summary>
    public static Command Create(string name, string summary, string example) => new(name, $"{summary}\nExample: {example}");

    /// <summary>Gives the command its work, which returns the exit code and must heed the token.</summary>
    public static Command Does(this Command command, Func<ParseResult, CancellationToken, int> work)
    {
        command.SetAction((parsed, cancellation) => Task.FromResult(work(parsed, cancellation)));
        return command;
    }
}
