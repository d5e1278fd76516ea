using System.Globalization;
using System.IO.Compression;
using System.Reflection.PortableExecutable;
using System.Text.RegularExpressions;

namespace IrsFl.EndToEnd.Tests;

public sealed class PackageTests : ToolTest
{
    private static string Packages
    {
        get
        {
            var folder = Path.Combine(TestData.RepositoryRoot, "artifacts/package/release");
            Assert.SkipUnless(Directory.Exists(folder), "There are no packages yet; ./test.sh or 'dotnet pack' makes them.");
            return folder;
        }
    }

    [Fact]
    public void The_installed_tool_runs_in_an_awkward_folder_under_a_German_locale()
    {
        Assert.InRange(new FileInfo(Directory.GetFiles(Packages, "irsfl.?.*.nupkg").Max()!).Length, 1, 10_000_000);
        Dotnet("tool", "install", "irsfl", "--tool-path", "tools", "--source", Packages);
        var start = Subprocess.Describe(
            Folder["tools/irsfl"],
            ["run", "--rounds", "2", .. Set("simulation.tx_power_dbm=-10.5"), "--out", "Größe 1"],
            Directory.CreateDirectory(Folder["mes expériences"]).FullName
        );
        (start.Environment["LANG"], start.Environment["LC_ALL"]) = ("de_DE.UTF-8", "de_DE.UTF-8");
        Assert.Matches(@"accuracy over the air +0\.\d{4}", Subprocess.Run(start).Succeeded().Output);
        Assert.Contains("tx_power_dbm = -10.5", Lines("mes expériences/Größe 1/bench.toml"));
        Assert.Matches(@"^\d+\.\d+\.\d+", Subprocess.Run(Folder["tools/irsfl"], "--version").Succeeded().Output);
    }

    [Fact]
    public void The_tool_has_each_native_library_for_linux_arm64_too_and_no_assembly_for_one_processor_alone()
    {
        using var package = ZipFile.OpenRead(Directory.GetFiles(Packages, "irsfl.?.*.nupkg").Max()!);
        string[] Native(string platform) =>
            [
                .. package
                    .Entries.Where(entry => entry.FullName.Contains($"/runtimes/{platform}/native/"))
                    .Select(entry => entry.Name),
            ];
        Assert.NotEmpty(Native("linux-x64"));
        Assert.Equal(Native("linux-x64"), Native("linux-arm64"));

        Assert.All(package.Entries.Where(entry => entry.Name.EndsWith(".dll", StringComparison.Ordinal)), entry =>
        {
            Assert.StartsWith("tools/net10.0/any/", entry.FullName);
            entry.ExtractToFile(Folder["assembly.dll"], overwrite: true);
            using var assembly = new PEReader(File.OpenRead(Folder["assembly.dll"]));
            Assert.Equal(Machine.I386, assembly.PEHeaders.CoffHeader.Machine);
            Assert.Equal(CorFlags.ILOnly, assembly.PEHeaders.CorHeader!.Flags & (CorFlags.ILOnly | CorFlags.Requires32Bit));
        });
    }

    [Fact]
    public void The_example_builds_against_the_packed_library_and_learns()
    {
        using (var package = ZipFile.OpenRead(Directory.GetFiles(Packages, "IrsFl.Testbed.*.nupkg").Max()!))
        {
            Assert.Contains(package.Entries, entry => entry.Name == "IrsFl.Testbed.xml");
        }

        Assert.Matches(@"round 40: .* error 0\.00\d+\s*$", RunExample("own-driver", "OwnDriver"));
    }

    [Fact]
    public void A_scheme_of_one_s_own_builds_against_the_packed_library_and_lowers_the_error()
    {
        var shown = RunExample("own-scheme", "OwnScheme");
        double NmseDb(string start) =>
            double.Parse(Regex.Match(shown, start + @", NMSE (\S+)").Groups[1].Value, CultureInfo.InvariantCulture);
        Assert.InRange(NmseDb("all: 8 nodes") - NmseDb("TruncatedInversion: 6 nodes"), 4, 6);
    }

    // With no index to ask, setuptools and NumPy are the system's.
    [Theory]
    [InlineData("wheel")]
    [InlineData("git")]
    public void The_Python_module_installs_and_runs_outside_the_checkout(string source)
    {
        const string Modules = "/usr/lib/python3/dist-packages/";
        Needs.Files(
            "git, and Python's pip, wheel and NumPy",
            "/usr/bin/git",
            Modules + "pip",
            Modules + "wheel",
            Modules + "numpy"
        );
        var script = $"""
            mkdir project elsewhere
            cp -r "$1/python" project/
            /usr/bin/python3 -m venv --system-site-packages --without-pip env
            pip="env/bin/python -m pip --isolated --disable-pip-version-check --no-cache-dir"
            if [ {source} = wheel ]; then
              $pip wheel -q --no-index --no-build-isolation --no-deps ./project/python
              $pip install -q --no-index irsfl-*-py3-none-any.whl
            else
              git init -q project
              git -C project add python
              git -C project -c user.name=test -c user.email=test@example.org -c commit.gpgsign=false commit -qm Module
              $pip install -q --no-index --no-build-isolation "git+file://$PWD/project#subdirectory=python"
            fi
            rm -rf project
            cd elsewhere
            ../env/bin/python -c 'import irsfl; print(irsfl.__file__, irsfl.Bench(settings=dict(seed=2)).sound().shape)'
            ls ../env/lib/*/site-packages/irsfl/py.typed
            """;
        var start = Subprocess.Describe("bash", ["-ec", script, "install", TestData.RepositoryRoot], Folder.Root);
        start.Environment.Remove("PYTHONPATH");
        start.Environment.Remove("IRSFL");
        start.Environment["PATH"] = $"{AppContext.BaseDirectory}:{start.Environment["PATH"]}";
        Assert.Matches(@"/env/lib/.*/irsfl/__init__.py \(8, 48\)", Subprocess.Run(start).Succeeded().Output);
    }

    private string RunExample(string folder, string name)
    {
        Assert.NotEmpty(Directory.GetFiles(Packages, "IrsFl.Testbed.*.nupkg"));
        // A package folder of its own, or a copy of this version that NuGet cached earlier would be used.
        Dotnet(
            "build",
            Path.Combine(TestData.RepositoryRoot, "examples", folder),
            "--artifacts-path",
            Folder["built"],
            $"-p:RestorePackagesPath={Folder["packages"]}",
            "-nodeReuse:false"
        );
        return Dotnet(Folder[$"built/bin/{name}/debug/{name}.dll"]);
    }

    private string Dotnet(params string[] arguments) =>
        Subprocess.Run(Subprocess.Describe("dotnet", arguments, Folder.Root)).Succeeded().Output;
}
