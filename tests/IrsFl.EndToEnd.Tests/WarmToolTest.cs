using System.Reflection;
using IrsFl.Testbed.Formats;

namespace IrsFl.EndToEnd.Tests;

/// <summary>
/// Calls the tool's entry point in this process. A new process spends two seconds compiling, which would be most of the time of
/// tests that run many short commands.
/// </summary>
public abstract class WarmToolTest : ToolTest
{
    // A process has one working directory and one console.
    private static readonly Lock OneAtATime = new();
    private static readonly MethodInfo EntryPoint = Assembly.Load("irsfl").EntryPoint!;

    internal override Outcome Run(params string[] arguments)
    {
        // On a terminal, the tool would draw.
        if (!Console.IsOutputRedirected || !Console.IsErrorRedirected)
        {
            return base.Run(arguments);
        }

        lock (OneAtATime)
        {
            var before = (Console.Out, Console.Error, Environment.CurrentDirectory);
            using StringWriter output = new(), errors = new();
            try
            {
                Console.SetOut(output);
                Console.SetError(errors);
                Environment.CurrentDirectory = Folder.Root;
                InputWarnings.Forget();
                var exitCode = Task.Factory.StartNew(() => (int)EntryPoint.Invoke(null, [arguments])!, TaskCreationOptions.LongRunning);
                Assert.True(exitCode.Wait(Subprocess.Patience), $"irsfl {string.Join(' ', arguments)} hangs.");
                return new Outcome(exitCode.Result, output.ToString(), errors.ToString());
            }
            finally
            {
                Console.SetOut(before.Out);
                Console.SetError(before.Error);
                Environment.CurrentDirectory = before.CurrentDirectory;
            }
        }
    }
}
