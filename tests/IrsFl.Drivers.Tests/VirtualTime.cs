using System.Reflection;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using IrsFl.Drivers.Tests;
using Xunit.Sdk;
using Xunit.v3;

[assembly: VirtualTime]
// Tests in one process share its clock, and one that computes would hold up the others.
[assembly: Parallelization(Mode = ParallelMode.None)]

namespace IrsFl.Drivers.Tests;

/// <summary>Runs this project's tests, and all that they start, under the timekeeper of tests/virtual-time.</summary>
[AttributeUsage(AttributeTargets.Assembly)]
internal sealed class VirtualTimeAttribute : BeforeAfterTestAttribute
{
    private static bool IsVirtual => Environment.GetEnvironmentVariable("IRSFL_VIRTUAL_TIME") is not null;

    public override void Before(MethodInfo methodUnderTest, IXunitTest test) =>
        Assert.SkipUnless(IsVirtual, "Virtual time needs Linux, and a C compiler when the tests are built.");

    // Starting again in place works however the tests were started: by 'dotnet test', from an editor, or by hand.
    [ModuleInitializer]
    internal static void Restart()
    {
        var timekeeper = Path.Combine(AppContext.BaseDirectory, "timekeeper");
        var isTestProcess = Assembly.GetEntryAssembly() == typeof(VirtualTimeAttribute).Assembly;
        if (IsVirtual || !isTestProcess || !File.Exists(timekeeper))
        {
            return;
        }

        var arguments = File.ReadAllText("/proc/self/cmdline").Split('\0')[1..^1];
        _ = execv(timekeeper, [timekeeper, AppContext.BaseDirectory, Environment.ProcessPath, .. arguments, null]);
        throw new IOException($"{timekeeper} cannot be started: {Marshal.GetLastPInvokeErrorMessage()}");
    }

    [DllImport("libc", SetLastError = true, CharSet = CharSet.Ansi, BestFitMapping = false)]
    private static extern int execv(string path, string?[] arguments);
}
